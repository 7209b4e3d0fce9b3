"""What `./inv` runs."""

from rpmpc.tasks import main

main()
