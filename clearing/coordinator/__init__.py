"""Selection MIP, signals, coalition costs and prices. It sees submissions, never a case."""
