"""Synthetic lines of each format, with the answer that each must give: {key: (count, bytes)}."""
# ruff: noqa: E501

A, B, C, V6 = "192.0.2.1", "198.51.100.20", "203.0.113.255", "2001:db8::7"
CLF = '[31/Jan/2024:13:00:05 +0100] "GET /a?x=1 HTTP/1.1" 200'
ELB = f'{B}:80 0.001 0.002 0.000 200 200 34 366 "GET http://example.com:80/a?x=1 HTTP/1.1" "curl/8" - -'
HAPROXY = "[31/Jan/2024:12:00:05.000] front"
KERNEL = "2024-01-31T12:00:05+00:00 fw kernel: [12.5]"
TIME = 1706702405  # of every sample's first record, where it has a date

# name: (format, text, answer)
SAMPLES = {
    "combined": (
        "apache",
        f'{A} - - {CLF} 10 "-" "a \\"b\\" c"\n{V6} - jo bloggs {CLF} - "-" "cut\n{A} - "" {CLF} 5\n',
        {A: (2, 15), V6: (1, 0)},
    ),
    "virtual hosts": ("apache", f'example.com:443 {A} - - {CLF} 10 "-" "x"\n', {A: (1, 10)}),
    "virtual hosts without ports": ("apache", f"example.com {A} - - {CLF} 10\n", {A: (1, 10)}),
    "forwarded clients": ("apache", f"{A}, {B} - - {CLF} 10\n", {A: (1, 10)}),
    "resolved clients": ("apache", f"a.example - - {CLF} 10\nb.example - - {CLF} 1\n", {"a.example": (1, 10), "b.example": (1, 1)}),
    "nginx in syslog": ("apache", f"Jan 31 12:00:05 web nginx: {A} - - {CLF} 10\nJan 31 12:00:06 web cron: ran\n", {A: (1, 10)}),
    "nginx in compose": ("apache", f"web-1  | ready\nweb-1  | {A} - - {CLF} 10\n", {A: (1, 10)}),
    "application balancer": ("elb", f"h2 2024-01-31T12:00:05.0Z app/x/1 {V6}:2817 {ELB} arn\n", {V6: (1, 366)}),
    "classic balancer": ("elb", f"2024-01-31T12:00:05.0Z x {A}:2817 {ELB}\n", {A: (1, 366)}),
    "network balancer": (
        "elb",
        f"tls 2.0 2024-01-31T12:00:05 net/x/1 g3d4 {A}:51341 {B}:443 5 2 98 246 - arn - AES tlsv12 - example.com\n",
        {A: (1, 246)},
    ),
    "haproxy": (
        "haproxy",
        f'{V6}:443 {HAPROXY} back/s1 1/0/0/1/2 200 +70 - - ---- 1/1/0/0/0 0/0 {{x}} "GET /a?x=1 HTTP/1.1"\n'
        f"Jan 31 12:00:06 {B} haproxy[7]: {A}:9 {HAPROXY} back/s1 1/0/42 2895 cD 1/1/0/0/0 0/0\n"
        f"Jan 31 12:00:06 {B} haproxy[7]: {A}:9 {HAPROXY}/1: SSL handshake failure\n"
        f"Jan 31 12:00:07 {B} haproxy[7]: Connect from {C}:9 to {B}:80 (front/HTTP)\n"
        f"Jan 31 12:00:08 {B} haproxy[7]: Server back/s1 is DOWN\n",
        {V6: (1, 70), A: (2, 2895), C: (1, 0)},
    ),
    "netfilter": (
        "iptables",
        f"{KERNEL} [UFW BLOCK] IN=eth0 OUT= MAC=00:01 SRC={A} DST={B} LEN=76 TTL=2 PROTO=UDP SPT=5 DPT=53 LEN=56\n"
        f"{KERNEL} usb 1-1: new device\n"
        f"{KERNEL} IN= OUT=eth0 SRC={B} DST={A} LEN=104 PROTO=ICMP TYPE=3 [SRC={A} DST={B} LEN=76 PROTO=UDP SPT=5 DPT=53 ]\n"
        f"{KERNEL} dropIN=eth0 OUT= MACSRC=00:01 MACPROTO=86dd SRC=::1 DST=2001:0db8:0000:0000:0000:0000:0000:0007 LEN=80 PROTO=59\n",
        {B: (1, 76), A: (1, 104), V6: (1, 80)},
    ),
    "tcpdump": (
        "tcpdump",
        f"reading from file x.pcap, link-type EN10MB (Ethernet), snapshot length 262144\n"
        f"2024-01-31 12:00:05.000000 eth0  In  IP {A}.5 > {B}.https: Flags [S], seq 1, length 0\n"
        f"\t0x0000:  4500 003c\n"
        f"2024-01-31 12:00:05.1 IP6 ::1 > {V6}: IP {A}.5 > {C}.53: UDP, length 4\n"
        f"2024-01-31 12:00:05.2 ARP, Request who-has {A} tell {B}, length 28\n",
        {B: (1, 0), V6: (1, 0)},
    ),
    "tcpdump -v": (
        "tcpdump",
        f"{TIME}.000000 IP (tos 0x0, ttl 64, proto ICMP (1), length 56)\n    {A} > {B}: ICMP host {C} unreachable\n"
        f"\tIP (tos 0x0, ttl 64, proto UDP (17), length 28)\n    {B}.5 > {C}.53: UDP, length 0\n"
        f"{TIME}.1 IP6 (hlim 1, next-header UDP (17) payload length: 8) ::1.5 > {V6}.53: UDP, length 0\n",
        {B: (1, 0), V6: (1, 0)},
    ),
    "tcpdump -e": (
        "tcpdump",
        f"{TIME}.000000 00:00:5e:00:53:01 > 00:00:5e:00:53:02, ethertype IPv4 (0x0800), length 74: {A}.5 > {B}.80: tcp 0\n",
        {B: (1, 0)},
    ),
    "tcpdump -#": (
        "tcpdump",
        f"    1  {TIME}.0 IP {A}.5 > {B}.4789: VXLAN, flags [I] (0x08), vni 123\nIP {B} > {C}: ICMP echo request\n"
        f"    2  {TIME}.1 ip: {A}.5 > {B}.80: tcp 0\n",
        {B: (2, 0)},
    ),
    "tshark with unquoted dates": (
        "tshark",
        f"frame.time,ip.dst,frame.len,_ws.col.Info\nJan 31, 2024 12:00:05.000000000 UTC,{B},60,[SYN, ACK]\n",
        {B: (1, 60)},
    ),
    "cloudfront": (
        "w3c",
        "#Version: 1.0\n#Fields: date time x-edge-location sc-bytes c-ip cs-method cs-uri-stem\n"
        f"2024-01-31\t12:00:05\tFRA1\t392\t{A}\tGET\t/a\n",
        {A: (1, 392)},
    ),
    "iis whose fields change": (
        "w3c",
        f"#Fields: date time s-ip c-ip sc-bytes\n2024-01-31 12:00:05 {B} {A} 7\n#Date: 2024-01-31\n"
        f"#Fields: date time sc-bytes c-ip cs-method s-ip\n2024-01-31 12:00:06 9 {C} GET {B}\n",
        {A: (1, 7), C: (1, 9)},
    ),
    "zeek": (
        "zeek",
        "#separator \\x09\n#fields\tts\tid.orig_h\tid.orig_p\tid.resp_h\tid.resp_p\tproto\torig_pkts\torig_ip_bytes\t"
        f"resp_pkts\tresp_ip_bytes\n#types\ttime\n{TIME}.0\t{A}\t5\t{B}\t80\ttcp\t3\t180\t2\t900\n"
        f"{TIME}.5\t{A}\t8\t{C}\t0\ticmp\t1\t84\t0\t0\n#close\t2024\n",
        {B: (5, 1080), C: (1, 84)},
    ),
    "nfdump 1.7.5": (
        "nfdump",
        "firstSeen,duration,proto,srcAddr,srcPort,dstAddr,dstPort,packets,bytes,flows\n"
        f"2024-01-31 12:00:05.000,0.000,6,{A},5,{B},80,4,400,1\n",
        {B: (4, 400)},
    ),
    "vpc without a header": (
        "vpc",
        f"2 123456789012 eni-01 {A} {B} 5 22 6 20 4249 {TIME} {TIME} ACCEPT OK\n"
        f"2 123456789012 eni-01 - - - - - - - {TIME} {TIME} - NODATA\n",
        {B: (20, 4249)},
    ),
    "vpc with chosen fields": ("csv", f"start dstaddr pkt-dstaddr bytes packets\n{TIME} {B} {C} 80 2\n", {B: (2, 80)}),
    "nginx json": (
        "jsonl",
        f'{{"time_iso8601":"2024-01-31T13:00:05+01:00","remote_addr":"{A}","server_ip":"{B}",'
        '"request":"GET /a?x=1 HTTP/1.1","status":"200","body_bytes_sent":"12"}\n',
        {A: (1, 12)},
    ),
    "traefik json": (
        "jsonl",
        f'{{"level":"info","msg":"started"}}\n{{"ClientAddr":"[{V6}]:5","DownstreamContentSize":9,"StartUTC":"2024-01-31T12:00:05Z"}}\n',
        {V6: (1, 9)},
    ),
    "nested json": (
        "jsonl",
        f'{{"@timestamp":{TIME}000,"source":{{"ip":"{A}"}},"destination":{{"ip":"{B}"}},"network":{{"bytes":90,"packets":3}}}}\n',
        {B: (3, 90)},
    ),
    "wireshark": (
        "wireshark",
        '"No.","Time","Source","Destination","Protocol","Length","Info"\n'
        f'"1","{TIME}.0","{A}","{B}","TLSv1.3","1514","two\nlines, ""quoted"""\n'
        f'"2","{TIME}.1","Intel_00:53:01","Broadcast","ARP","42","Who has {B}?"\n',
        {B: (1, 1514)},
    ),
    "tshark with unquoted tunnels": (
        "tshark",
        "frame.time_epoch,ip.src,ip.dst,ipv6.src,ipv6.dst,udp.dstport,frame.len\n"
        f"{TIME}.0,{A},{B},{C},{A},,,53,90\n{TIME}.1,,,::1,{V6},4789,53,100\n{TIME}.2,,,,,,60\n",
        {C: (1, 90), V6: (1, 100)},
    ),
    "tshark without a header": ("tshark", f"{A}\t{B}\t\t\t60\n\t\t::1\t{V6}\t80\n", {B: (1, 60), V6: (1, 80)}),
    "tshark with spaces": ("tshark", f"{A} {B} 60\n{B} {A} 70\n", {B: (1, 60), A: (1, 70)}),
    "tshark with one field": ("tshark", f"ip.dst\n{A},{B}\n{A},{C}\n", {A: (2, 0)}),
    "events": ("csv", "index,count\n7,5\n007,1\n7,-2\nseven,1\n", {"7": (3, 0), "007": (1, 0), "seven": (1, 0)}),
    "events without a header": ("csv", "key,3\nnull,2\nnan,-1\n#tag,4\n", {"key": (3, 0), "null": (2, 0), "nan": (-1, 0), "#tag": (4, 0)}),
    "words and counts": ("csv", "the 30\nof 20\n", {"the": (30, 0), "of": (20, 0)}),
    "uniq -c": ("uniq", "     12 a b\n1234567 c\n", {"a b": (12, 0), "c": (1234567, 0)}),
    "words": ("list", "key\nnull\nNew York\na, b\nnull\n", {"key": (1, 0), "null": (2, 0), "New York": (1, 0), "a, b": (1, 0)}),
    "endpoints": ("list", f"{A}:80\n{A}\n[2001:DB8:0::7]:443\n", {A: (2, 0), V6: (1, 0)}),
}  # fmt: skip
