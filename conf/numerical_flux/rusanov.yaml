# Local Lax-Friedrichs, for any law.
name: rusanov
