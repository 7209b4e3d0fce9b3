name: Board

# By hand only: a self-hosted runner must not run what a stranger's pull request holds.
on:
  workflow_dispatch:
    inputs:
      board:
        description: A device, a serial number or a pyserial URL; auto finds the only ST-LINK
        default: auto
      flash:
        description: Flash the board
        type: boolean
        default: true

permissions:
  contents: read

concurrency:
  group: board

jobs:
  suites:
    name: Suites on a Nucleo-F746ZG
    runs-on: [self-hosted, linux]
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - run: ./inv doctor
      - name: Run the suites
        env:
          BOARD: ${{ inputs.board }}
          FLASH: ${{ inputs.flash && '--flash' || '--no-flash' }}
        run: ./inv hil --board="$BOARD" "$FLASH" --summary "$GITHUB_STEP_SUMMARY"
      - uses: actions/upload-artifact@v6
        if: ${{ !cancelled() }}
        with:
          name: suites-board
          path: |
            runs/hil
            build/*/firmware.elf
            build/*/firmware.map
          retention-days: 14
