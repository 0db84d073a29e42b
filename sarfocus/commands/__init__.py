"""One module for each command, which holds all of it:

- `run`, which does the work. The command line, Python and the batch all call it.
- The public function, which turns Python's arguments into a `Call`, and returns the result.
- The click wrapper, which does the same for flags, and prints.

`calls`, `options`, `summaries` and `keywords` are shared, and `batch_job` runs one job of a batch.
A command's module imports the numerical code inside its functions, so that `--help` is quick.
"""
