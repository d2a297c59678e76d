"""The one reader of data files. It imports pandas, so import it only where data are read."""
