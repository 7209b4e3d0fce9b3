*** Settings ***
Documentation    A hang or a fault ends in a reset that the host is told of.

Resource         common.resource

Test Tags        faults


*** Test Cases ***
Hang Ends In A Watchdog Reset
    Use Firmware    test_hooks=True
    ${report} =    Provoke Hang
    Should Be Equal    ${report.cause}    watchdog
    Firmware Should Fly

Fault Is Reported With Its Address
    Use Firmware    test_hooks=True
    ${report} =    Provoke Fault
    ${identity} =    Identify
    Should Be Equal    ${identity.last_reset}    fault
    Firmware Should Fly
    Fault Should Be In    ${report}    board_provoke_fault

Release Build Has No Test Hooks
    Use Firmware    test_hooks=False
    Skip On Own Image    The hooks are rpmpc's.
    Run Keyword And Expect Error    STARTS: The firmware has no test hooks.    Provoke Hang
    Run Keyword And Expect Error    STARTS: The firmware has no test hooks.    Provoke Fault
    Image Should Not Hold Function    *provoke*
