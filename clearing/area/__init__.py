"""The SCUC model, and the searches that build a UC-solution set."""
