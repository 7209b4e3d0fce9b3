"""What ends a child program and all that it started, even if its owner is killed."""

import subprocess
import sys
from pathlib import Path

if sys.platform == "win32":
    import ctypes
    from ctypes import wintypes

    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _kernel.CreateJobObjectW.restype = _kernel.OpenProcess.restype = wintypes.HANDLE
    _EXTENDED_LIMITS, _KILL_ON_JOB_CLOSE = 9, 0x2000
    _SET_QUOTA_AND_TERMINATE = 0x0101

    class _Limits(ctypes.Structure):
        """JOBOBJECT_EXTENDED_LIMIT_INFORMATION, of which only the flags matter here."""

        _fields_ = (
            ("times", ctypes.c_int64 * 2),
            ("flags", wintypes.DWORD),
            ("basic", ctypes.c_size_t * 4),
            ("priorities", wintypes.DWORD * 2),
            ("transfers", ctypes.c_uint64 * 6),
            ("memory", ctypes.c_size_t * 4),
        )

    class Keeper:
        """A job object, which Windows empties when its owner goes. The folder then stays."""

        CREATION_FLAGS = subprocess.CREATE_NEW_PROCESS_GROUP  # which Ctrl-C does not reach

        def __init__(self, folder: Path) -> None:
            self._job = wintypes.HANDLE(_kernel.CreateJobObjectW(None, None))
            limits = _Limits(flags=_KILL_ON_JOB_CLOSE)
            size = ctypes.sizeof(limits)
            if not _kernel.SetInformationJobObject(
                self._job, _EXTENDED_LIMITS, ctypes.byref(limits), size
            ):
                raise ctypes.WinError(ctypes.get_last_error())

        def adopt(self, pid: int) -> None:
            process = wintypes.HANDLE(_kernel.OpenProcess(_SET_QUOTA_AND_TERMINATE, False, pid))
            _kernel.AssignProcessToJobObject(self._job, process)  # fails if it has ended already
            _kernel.CloseHandle(process)

        def end_all(self) -> None:
            _kernel.TerminateJobObject(self._job, 1)
            _kernel.CloseHandle(self._job)

else:
    import os
    import signal
    from contextlib import suppress

    # Reads the group's id, and then waits for its input to end, as it does if the owner is killed.
    _SCRIPT = 'read group; read _; [ -z "$group" ] || kill -s KILL -- "-$group"; rm -rf -- "$1"'

    class Keeper:
        """A shell that outlives a killed owner, to end a process group and remove its folder."""

        CREATION_FLAGS = 0

        def __init__(self, folder: Path) -> None:
            self._group: int | None = None
            self._shell = subprocess.Popen(
                ["/bin/sh", "-c", _SCRIPT, "rpmpc-keeper", folder],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                start_new_session=True,
            )

        def adopt(self, pid: int) -> None:
            assert self._shell.stdin
            self._group = pid
            self._shell.stdin.write(b"%d\n" % pid)

        def end_all(self) -> None:
            if self._group:
                with suppress(ProcessLookupError, PermissionError):  # macOS, with only zombies left
                    os.killpg(self._group, signal.SIGKILL)
            with self._shell:  # closes its pipe, and waits for it
                self._shell.kill()
