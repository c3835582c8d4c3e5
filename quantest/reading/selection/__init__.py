"""The one selector, which applies the options to the rows of any format, frame or sampler."""
