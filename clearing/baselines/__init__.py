"""The methods that the paper compares with: Centralized, ADMM-AOP and Islanded."""
