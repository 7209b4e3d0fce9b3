*** Settings ***
Documentation    What the suites share. Nothing here or in a suite names a target.

Library          rpmpc.keywords


*** Keywords ***
Elevator Should Keep Its Limits
    [Documentation]    The Citation's range of 15 degrees, and slew of 30 degrees a second.
    [Arguments]    ${run}
    Input Should Stay Within    ${run}    elevator    -0.262    0.262
    Input Should Move At Most    ${run}    elevator    0.262

Firmware Should Fly
    [Documentation]    A short flight, to show that the firmware has recovered.
    ${run} =    Fly    steps=5
    Every Step Should Be Right    ${run}
