"""Controls that are held for whole periods, under any limits and at any size."""
