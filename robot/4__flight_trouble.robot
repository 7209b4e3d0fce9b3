*** Settings ***
Documentation    Input and slew limits hold whatever happens, and the status says what did.
...              A plant that the controller is kept from steering may run away, so those
...              tests excuse a step that is "undelivered": wrong, but not called optimal.

Resource         common.resource

Test Tags        trouble


*** Test Cases ***
Measurement That Is Not Finite Holds The Input
    Falsify Measurement    nan    2
    Falsify Measurement    inf    5
    Falsify Measurement    -inf    8
    ${runs} =    Fly With Each Solver    steps=12
    Status Should Be    ${runs}    bad_input    2    5    8
    Every Step Should Be Right    ${runs}    excusing=undelivered

Huge Measurement Keeps The Input Within Its Limits
    Falsify Measurement    3e38    2
    Falsify Measurement    -1e20    5
    Falsify Measurement    1e4    8
    ${runs} =    Fly With Each Solver    steps=12
    Every Step Should Be Right    ${runs}    excusing=undelivered

Iteration Cap Of 1 Is Kept
    ${runs} =    Fly With Each Solver    steps=40    max_iterations=1
    Iterations Should Be At Most    ${runs}    1
    Every Step Should Be Right    ${runs}    excusing=undelivered

Tolerances Of 1e-18 Are Raised And Reported
    ${runs} =    Fly With Each Solver    steps=40    slack_tolerance=1e-18    optimality_tolerance=1e-18
    Tolerance Should Have Been Raised    ${runs}
    Every Step Should Be Right    ${runs}

Citation Recovers From A Start Outside The Pitch Limit
    [Tags]    examples
    Use Firmware    citation
    ${runs} =    Fly With Each Solver    steps=30    initial_state={"pitch": 0.8}
    Status Should Be    ${runs}    relaxed    0
    Status Should Be    ${runs}    optimal    -1
    Elevator Should Keep Its Limits    ${runs}
    Output Should Stay Within    ${runs}    pitch    -0.349    0.349    from_step=3
    Every Step Should Be Right    ${runs}

Citation Recovers From A Failing Sensor
    [Tags]    examples
    Use Firmware    citation
    Falsify Measurement    nan    2    3    signal=pitch
    Falsify Measurement    1e30    6    signal=altitude
    ${runs} =    Fly With Each Solver    steps=30
    Status Should Be    ${runs}    bad_input    2    3    6
    Elevator Should Keep Its Limits    ${runs}
    Output Should Settle At    ${runs}    altitude    40    tolerance=0.5
    Every Step Should Be Right    ${runs}

Citation Reports The Steps That A Cap Of 1 Stops
    [Tags]    examples
    Use Firmware    citation
    ${runs} =    Fly With Each Solver    steps=20    altitude=400    max_iterations=1
    Status Should Be    ${runs}    iteration_limit
    Elevator Should Keep Its Limits    ${runs}
    Every Step Should Be Right    ${runs}
