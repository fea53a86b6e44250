"""The binary files of nfdump's collectors: nfcapd, sfcapd and nfpcapd."""
