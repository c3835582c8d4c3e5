#!/bin/sh
# A CI gate on a noisy p99. It takes a source, and any other options of quantest run.
#
#     sh examples/ci_gate.sh examples/ci_model.py:good
#     sh examples/ci_gate.sh examples/ci_model.py:bad  # exits 1
#     sh examples/ci_gate.sh examples/ci_model.py:borderline --seed 1  # exits 3

report=$(quantest run "$@" --p 0.5,0.99 --assert 'p99 < 250' \
    --rel-width 2% --max-time 5m --format markdown)
status=$?
printf '%s\n\n' "$report" | tee -a "${GITHUB_STEP_SUMMARY:-/dev/null}"

case $status in
0) echo "p99 is under the limit." ;;
1) echo "p99 is over the limit." ;;
3) echo "p99 is too near the limit to tell, or time ran out." ;;
*) echo "Nothing was judged: see the error above." ;;
esac
exit $status
