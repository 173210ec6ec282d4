"""Results for other programs: VTKHDF for ParaView, and CSV."""
