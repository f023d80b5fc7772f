"""Files for people and spreadsheets: invoices, and workbooks of the ledger's figures."""
