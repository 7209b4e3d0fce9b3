name: MPC

on:
  push:
  pull_request:

permissions:
  contents: read

env:
  # It comes with rpmpc, so a baseline that you record with it holds here too:
  # rpmpc baseline --spec spec.toml --compiler zig
  RPMPC_COMPILER: zig

jobs:
  suites:
    name: Suites in Renode
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      - run: pip install --requirement requirements.txt
        env:
          PIP_CONSTRAINT: constraints.txt # also for what builds rpmpc
          PIP_BUILD_CONSTRAINT: constraints.txt
      - uses: actions/cache@v5
        with:
          path: ~/.cache/rpmpc/renode
          key: renode-1.16.1-${{ runner.arch }}
      - run: rpmpc install-renode --version 1.16.1
      - name: The requirements in suite.robot
        run: rpmpc robot --path suite.robot --target renode --out runs/own --summary "$GITHUB_STEP_SUMMARY"
      - name: The suites that apply to any plant
        run: rpmpc robot --spec spec.toml --target renode --out runs/any --summary "$GITHUB_STEP_SUMMARY"
      - uses: actions/upload-artifact@v6
        if: ${{ !cancelled() }}
        with:
          name: suites
          path: |
            runs
            build/*/firmware.elf
