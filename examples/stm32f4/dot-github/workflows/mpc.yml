name: Firmware

on:
  push:
  pull_request:

permissions:
  contents: read

jobs:
  suites:
    name: Suites in Renode
    runs-on: ubuntu-24.04
    container: python:3.11-bookworm
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - name: Install CMake and the compiler
        run: |
          apt-get update
          apt-get install --yes --no-install-recommends cmake=3.25.1-* gcc-arm-none-eabi=15:12.2.rel1-*
      - run: pip install --requirement requirements.txt
        env:
          PIP_CONSTRAINT: constraints.txt # also for what builds rpmpc
          PIP_BUILD_CONSTRAINT: constraints.txt
      - uses: actions/cache@v5
        with:
          path: ~/.cache/rpmpc/renode
          key: renode-1.16.1-${{ runner.arch }}
      - run: rpmpc install-renode --version 1.16.1
      - run: cmake -B build
      - run: cmake --build build
      - name: The requirements in suite.robot
        run: rpmpc robot --path suite.robot --target renode --out runs/own --summary "$GITHUB_STEP_SUMMARY"
      - name: The suites that apply to any firmware
        run: >-
          rpmpc robot --spec spec.toml --elf build/firmware.elf --platform stm32f411.repl
          --uart usart2 --out runs/any --summary "$GITHUB_STEP_SUMMARY"
      - uses: actions/upload-artifact@v6
        if: ${{ !cancelled() }}
        with:
          name: suites
          path: |
            runs
            build/firmware.elf
