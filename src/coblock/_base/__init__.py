"""What every floor needs: types, checks, messages, progress, threads and atomic writes."""
