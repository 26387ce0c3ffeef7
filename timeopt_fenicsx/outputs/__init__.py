"""From a solution to files: tables, ParaView series and a picture."""
