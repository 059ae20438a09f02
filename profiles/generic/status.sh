#!/bin/sh
# status.sh JOB_ID: print running, success or failed. Edit the query and the states for another scheduler.
job=${1%%;*}  # on a federation, sbatch appends ";cluster"

# The queue soon forgets a finished job; the accounts, where a site keeps them, do not.
state=$(squeue --noheader --states=all --format=%T --jobs="$job" 2>/dev/null)
[ -n "$state" ] || state=$(sacct --noheader --allocations --parsable2 --format=State --jobs="$job" 2>/dev/null)

case $state in
    COMPLETED*) echo success ;;
    BOOT_FAIL* | CANCELLED* | DEADLINE* | FAILED* | NODE_FAIL* | OUT_OF_MEMORY* | PREEMPTED* | TIMEOUT*) echo failed ;;
    # Nobody knows the job: it is lost, unless the scheduler is only slow to answer.
    "") if squeue --noheader --me >/dev/null 2>&1; then echo failed; else echo running; fi ;;
    *) echo running ;;
esac
