"""The SCUC, one file a constraint family."""
