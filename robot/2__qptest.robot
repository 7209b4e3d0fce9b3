*** Settings ***
Documentation    The paper's qptest, uploaded and solved on the chip.

Resource         common.resource

Test Template    Solver Should Reach The Optimum

Test Tags        qp


*** Test Cases ***
Active Set    asm
Interior Point    ipm
Penalty    rpm
Penalty With The Exact Hessian    rpm-exact
Penalty From A Feasible Start    rpm    [10, 4]
Penalty From Far Outside The Feasible Region
    rpm    [-1000, -1000]
    rpm    [-1000, 1000]
    rpm    [1e6, -1e6]
    rpm-exact    [1e6, -1e6]


*** Keywords ***
Solver Should Reach The Optimum
    [Arguments]    ${solver}    ${start}=${NONE}
    ${solution} =    Solve QP    solver=${solver}    start=${start}
    Optimum Should Be    ${solution}    4.371875    0.7625    0.475    tolerance=1e-5
