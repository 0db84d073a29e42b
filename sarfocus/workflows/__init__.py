"""One module for each job, from file to result. The command line and the API share them."""
