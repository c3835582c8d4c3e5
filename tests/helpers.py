"""What tests in several folders ask of a result."""

import numpy as np


def codes(result):
    """List the codes of a result's warnings, in order."""
    return [warning.code for warning in result.warnings]


def verdict(result):
    """Return the verdict on a result's one assertion."""
    (judgement,) = result.assertions
    return judgement.verdict


def render_text(result, output_format):
    """Render `result` as "table", "markdown" or "html", through its public methods."""
    renderers = {"table": result.__str__, "markdown": result.to_markdown, "html": result.to_html}
    return renderers[output_format]()


def escape_unprintable(text):
    """Escape each unprintable character of `text` as Python does, which reports must do too."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def make_batch_generator(values, split_indices):
    """Return a sampler that yields `values` in batches, split at `split_indices`."""

    def generate_batches():
        yield from np.split(values, split_indices)

    return generate_batches
