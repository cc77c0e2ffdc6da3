"""`hil deploy`: the ECU as a service on another machine.

`installer`, `release`, `service`, `machine` and `layout` run there, from our wheel and before any
other is installed, so they import only the standard library, `hil.core.errors` and each other.
"""
