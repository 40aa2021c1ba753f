"""What work is due: the ledger of files, and how far each stage has got."""
