@echo off
rem Runs a task on Windows, such as `.\inv build emulate`.
setlocal
set "is_recent=import sys; sys.exit(not sys.version_info[:2] >= (3, 11))"
if defined PYTHON goto named

set "PYTHON=python"
python -c "%is_recent%" >nul 2>&1
if %errorlevel% equ 0 goto launch
set "PYTHON=py"

:named
"%PYTHON%" -c "%is_recent%" >nul 2>&1
if %errorlevel% equ 0 goto launch
echo error: rpmpc needs Python 3.11 or later. Install it, or name it in PYTHON. 1>&2
exit /b 1

:launch
"%PYTHON%" "%~dp0tools\launch.py" %*
exit /b %errorlevel%
