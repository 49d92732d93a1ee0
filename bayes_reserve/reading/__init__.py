"""From files and tables to triangles."""
