#!/bin/bash
#SBATCH --job-name=hierbb
#SBATCH --cpus-per-task=4
#SBATCH --time=24:00:00
#SBATCH --output=hierbb.log
#SBATCH --open-mode=append

# Usage: sbatch optimize.sbatch problem.toml
# Stops before the wall time, and submits itself again until the run has ended for another reason.
set -u
problem=$1
margin=${MARGIN:-120} # seconds

# One entry of the run's report. Before the first job there is none.
entry() { hierbb show "$problem" --json 2>/dev/null | sed -n "s/^  \"$1\": \(.*\),\$/\1/p"; }

before=$(entry cost)
end=$(SLURM_TIME_FORMAT=%s squeue --noheader --jobs "$SLURM_JOB_ID" --format %e)
hierbb run "$problem" --workers "$SLURM_CPUS_PER_TASK" --time-limit $((end - $(date +%s) - margin))
code=$?

if [ "$code" -gt 1 ] || [ "$(entry status)" != '"time_limit"' ]; then
    exit "$code"
elif [ "$(entry cost)" = "${before:-0.0}" ]; then
    echo "no stage ended within this job, so the next would do no better: raise --time" >&2
    exit 2
fi
sbatch "$0" "$@"
