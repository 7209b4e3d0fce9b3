*** Settings ***
Documentation    Whatever the wire does to a frame, each request is executed exactly once.
...              The flights have no budget, which real cycles would not keep alike twice.

Resource         common.resource

Test Tags        wire


*** Test Cases ***
Noise Among Requests
    Flight Should Be Unchanged By    noise    requests

Noise Among Answers
    Flight Should Be Unchanged By    noise    answers

Truncated Requests
    Flight Should Be Unchanged By    truncated    requests

Truncated Answers
    Flight Should Be Unchanged By    truncated    answers

Corrupted Requests
    Flight Should Be Unchanged By    corrupted    requests

Corrupted Answers
    Flight Should Be Unchanged By    corrupted    answers

Oversized Requests
    Flight Should Be Unchanged By    oversized    requests

Oversized Answers
    Flight Should Be Unchanged By    oversized    answers

Duplicated Requests
    Flight Should Be Unchanged By    duplicated    requests

Duplicated Answers
    Flight Should Be Unchanged By    duplicated    answers

Lost Requests
    Flight Should Be Unchanged By    lost    requests

Lost Answers
    Flight Should Be Unchanged By    lost    answers

One Byte In A Hundred Is Corrupted
    ${clean} =    Fly    steps=120    budget=0
    Corrupt Bytes    percent=1
    ${run} =    Fly    steps=120    budget=0
    Wire Should Have Been Damaged    at_least=25
    Inputs Should Be Identical    ${run}    ${clean}

Reset In Mid-Flight Is Reported
    ${clean} =    Fly    steps=35    budget=0
    Reset Chip Before Step    10
    Run Keyword And Expect Error    STARTS: Step 10: The firmware was reset
    ...    Fly    steps=35    budget=0
    ${run} =    Fly    steps=35    budget=0
    Inputs Should Be Identical    ${run}    ${clean}

Reset In Mid-Flight Is Reported On A Wire That Loses Answers
    Damage Frames    lost    answers    every=2
    Reset Chip Before Step    2
    Run Keyword And Expect Error    STARTS: Step 2: The firmware was reset
    ...    Fly    steps=35    budget=0


*** Keywords ***
Flight Should Be Unchanged By
    [Arguments]    ${fault}    ${direction}
    ${clean} =    Fly    steps=35    budget=0
    Damage Frames    ${fault}    ${direction}    every=4
    ${run} =    Fly    steps=35    budget=0
    Wire Should Have Been Damaged    at_least=8
    Inputs Should Be Identical    ${run}    ${clean}
