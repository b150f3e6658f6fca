"""Making plans from uploaded traces, folders of traces and the service's own record."""
