"""Lets `invoke` find the tasks, which live in the package."""

from rpmpc.tasks import namespace

__all__ = ["namespace"]
