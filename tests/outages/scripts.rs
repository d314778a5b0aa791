//! Coordinated commands and scripts when the lead is slow or changes.
