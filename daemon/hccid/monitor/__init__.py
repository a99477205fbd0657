"""What people see: the stream, the dashboard, the summary and the reports."""
