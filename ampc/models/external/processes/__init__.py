"""Ending the processes that runs start, whatever becomes of the job."""
