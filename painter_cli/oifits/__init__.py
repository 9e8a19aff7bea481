"""OIFITS files to and from plain arrays. Every quirk of real files ends here."""
