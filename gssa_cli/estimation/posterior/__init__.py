"""Taking a model to data. `problem` reads what is asked, and `sampling` lists the steps to the posterior."""
