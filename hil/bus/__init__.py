"""CAN: ports and adapters, DBCs, end-to-end protection and log formats. It knows no rig."""
