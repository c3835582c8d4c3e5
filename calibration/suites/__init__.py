"""Each module here defines ``report(runs)``, which yields Markdown."""
