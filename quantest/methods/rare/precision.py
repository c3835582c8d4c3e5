"""How sure and how precise the rare method's intervals are, under any scheme."""

# Estimates of a far tail are skewed, and a run may stop when they happen to agree. With this share
# of α, the steering and reliability suites cover about 97% at a nominal 95%.
ALPHA_SHARE = 0.6
DEFAULT_ERROR = 1 / 3  # Of the tail's chance. A tenth, as for plain draws, takes ten times as long.
