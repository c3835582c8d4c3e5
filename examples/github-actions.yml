# Copy to .github/workflows/benchmark.yml, and put in your own build and benchmark commands.
# Both versions are built and timed on one runner. The report appears in the job's summary.
name: benchmark
on: pull_request
permissions:
  contents: read

jobs:
  compare:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
        with:
          ref: ${{ github.event.pull_request.base.sha }}
          path: base
      - uses: actions/checkout@v4
        with:
          path: head
      - uses: actions/setup-python@v5
        with:
          python-version: "3.15"
      # In another repository, give quantest's git URL or a wheel in place of ./head.
      - run: pip install './head[plot]'
      - name: Build both
        run: make -C base && make -C head
      - name: Is the head slower?
        # For a suite that saves its own timings, build and run each side a few times in turn, then:
        #   quantest compare 'base-*.json' 'head-*.json' --assert 'slowdown < 5%' --format markdown
        # Exit 3 is "too near to tell". It is flagged here, and only a clear breach fails the job.
        run: |
          status=0
          quantest compare --cmd base/benchmark --cmd head/benchmark --measure time \
            --assert 'slowdown < 5%' --max-time 10m \
            --format markdown --plot plot.png >> "$GITHUB_STEP_SUMMARY" || status=$?
          if [ "$status" -eq 3 ]; then
            echo "::warning::The change is too near its limit to tell, or time ran out."
          else
            exit "$status"
          fi
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: plot
          path: plot.png
