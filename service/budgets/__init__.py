"""Campaigns and accounts: settings, calendars, pacing steps and reports."""
