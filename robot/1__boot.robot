*** Settings ***
Documentation    The firmware starts, says what it is, and is refused if it is the wrong one.

Resource         common.resource

Test Tags        boot


*** Test Cases ***
Firmware Is That Of The Spec
    Firmware Should Match Spec
    ${identity} =    Identify
    Should Be Equal As Integers    ${identity.protocol}    1
    IF    $identity.is_stock
        Should Match Regexp    ${identity.build_id}    ^[0-9a-f]{16}$
    END

Clock Runs At 216 MHz
    Skip On Own Image    Its clock is its own choice.
    Clock Should Run At    216

Firmware Comes Back After A Reset
    ${before} =    Identify
    ${cause} =    Restart Chip
    Should Not Contain Any    ${cause}    watchdog    fault
    ${after} =    Identify
    Should Be Equal    ${after.build_id}    ${before.build_id}
    Firmware Should Fly

Firmware For Another Plant Is Refused By Name
    ${identity} =    Identify
    ${refusal} =    Run Keyword And Expect Error    The firmware was built for *, but the spec is 'stranger' *
    ...    Firmware Should Match Spec    ${CURDIR}/stranger.toml
    Should Contain    ${refusal}    ${{ repr($identity.name) }}

Firmware For Another Horizon Is Refused By Name
    [Tags]    examples
    Use Firmware    citation
    Run Keyword And Expect Error    *built for 'citation' (horizon 10,* the spec is 'citation' (horizon 11,*
    ...    Firmware Should Match Spec    citation    horizon=11
