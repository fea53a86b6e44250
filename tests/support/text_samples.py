"""Synthetic lines of each format, with the answer that each must give: {key: (count, bytes)}."""
# ruff: noqa: E501

A, B, C, V6 = "192.0.2.1", "198.51.100.20", "203.0.113.255", "2001:db8::7"
CLF = '[31/Jan/2024:13:00:05 +0100] "GET /a?x=1 HTTP/1.1" 200'
ELB = f'{B}:80 0.001 0.002 0.000 200 200 34 366 "GET http://example.com:80/a?x=1 HTTP/1.1" "curl/8" - -'
HAPROXY = "[31/Jan/2024:12:00:05.000] front"
KERNEL = "2024-01-31T12:00:05+00:00 fw kernel: [12.5]"
NPM = 'GET https example.com "/a?x=1" [Client {}] [Length 10] [Gzip -]'
ENVOY = '[2024-01-31T12:00:05.000Z] "GET /a HTTP/1.1" 200 -'
FORTIGATE = 'date=2024-01-31 time=12:00:05 devname="a b=c" logid="00000000{}" type="{}" subtype="forward"'
PF = "2024-01-31T12:00:05Z fw filterlog[7]: 4,,,1000000103,igb0,match,block,in"
SONICWALL = 'id=firewall sn=1 time="2024-01-31 12:00:05 UTC" fw=192.0.2.9 pri=6'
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
    "uniq -c, sorted": ("uniq", "1234567 c\n     12 a b\n", {"a b": (12, 0), "c": (1234567, 0)}),
    "uniq -c of large counts": ("uniq", "12345678 /c\n1234567 /d\n", {"/c": (12345678, 0), "/d": (1234567, 0)}),
    "virtual hosts with any client": (
        "apache",
        f"example.com {V6} - - {CLF} 10\n_ dsl.example.net - - {CLF} 1\n{C} {A} - - {CLF} 2\n{B} - - {CLF} 3\n"
        f"example.com:80 {A} - - {CLF} 4\n",
        {V6: (1, 10), "dsl.example.net": (1, 1), A: (2, 6), B: (1, 3)},
    ),
    "some virtual hosts": (
        "apache",
        f"{A} - - {CLF} 1\n{A}, {C} - - {CLF} 2\ncafe.de {V6} - - {CLF} 4\n{B}:80 {A} - - {CLF} 8\n{V6} jo - {CLF} 16\n",
        {A: (3, 11), V6: (2, 20)},
    ),
    "quoted forwarded lists": ("apache", f'"{A}, {B}" - - {CLF} 10\n"{A}" - - {CLF} 1\n"-" - - {CLF} 1\n', {A: (2, 11)}),
    "virtual hosts in other shapes": ("apache", f'example.com "{A}, {B}" - - {CLF} 10\nexample.com {V6} {CLF} 1\n', {A: (1, 10), V6: (1, 1)}),
    "extra fields": ("apache", f'{A} 0.1 HIT [31/Jan/2024:12:00:05 +0000] example.com "GET / HTTP/1.1" 200 7\n', {A: (1, 7)}),
    "an unknown prefix": ("apache", f"web-7d9c nginx stdout {A} - - {CLF} 10\n", {A: (1, 10)}),
    "haproxy's default": ("haproxy", f"Connect from {A}:9 to {B}:80 (front/HTTP)\n", {A: (1, 0)}),
    "s3": (
        "s3",
        f'ab12 logs [31/Jan/2024:12:00:05 +0000] {A} arn:x 5A REST.GET.OBJECT a "GET /a HTTP/1.1" 200 - 90 900 2 1 "-" "x" -\n'
        f'ab12 logs [31/Jan/2024:12:00:05 +0000] {V6} - 5B REST.COPY.OBJECT_GET a - 403 AccessDenied - 900 - - - - -\n',
        {A: (1, 90), V6: (1, 0)},
    ),
    "envoy": ("envoy", f'{ENVOY} 3 59 6 5 "{A},{B}" "x" "id" "example.com" "{C}:80"\n[2024][info] started\n', {A: (1, 59)}),
    "istio": (
        "envoy",
        f'{ENVOY} via_upstream - "-" 3 59 6 5 "-" "x" "id" "example.com" "{C}:80" outbound|80||web {B}:4 {C}:80 [{V6}]:5 - default\n',
        {V6: (1, 59)},
    ),
    "nginx proxy manager": (
        "npm",
        "".join(
            f'[31/Jan/2024:12:00:05 +0000] {statuses} - {NPM.format(client)}{sent} "x" "-"\n'
            for statuses, client, sent in (("- 200 200", A, " [Sent-to x]"), ("- - 301", A, " [Sent-to x]"), ("404", V6, ""), ("- 502, 200 200", B, " [Sent-to x]"))
        ),
        {A: (2, 20), V6: (1, 10), B: (1, 10)},
    ),
    "squid": (
        "squid",
        f"{TIME}.000     17 {A} TCP_MISS/200 970 GET http://example.com/a - HIER_DIRECT/{B} text/html\n"
        f"{TIME}.500 123456 {V6} NONE_NONE/000 0 - error:invalid-request - HIER_NONE/- -\n",
        {A: (1, 970), V6: (1, 0)},
    ),
    "netfilter with one interface": (
        "iptables",
        f"0 6 HOST-IN 31/Jan/2024:12:00:05 +0000 policy DROP: IN=vmbr0 MAC=00 SRC={A} DST={B} LEN=60 PROTO=TCP SPT=1 DPT=2\n"
        f"0 6 HOST-OUT 31/Jan/2024:12:00:05 +0000 policy DROP: OUT=vmbr0 SRC={B} DST={A} LEN=70 PROTO=ICMP\n",
        {B: (1, 60), A: (1, 70)},
    ),
    "pfsense": (
        "pfsense",
        f"{PF},4,0x0,,50,3,0,DF,6,tcp,60,{A},{B},5,22,0,S,1,,64240,,mss;nop\n{PF},4,0x0,,50,3,0,none,1,icmp,84,{A},{C},request,7,1\n"
        f"{PF},6,0x00,0x00000,64,UDP,17,40,::1,{V6},5,53,40\n{PF},4,0xc0,,1,3,0,none,2,igmp,32,{A},{B}\n",
        {B: (2, 92), C: (1, 84), V6: (1, 40)},
    ),
    "mikrotik": (
        "mikrotik",
        f"2024-01-31 12:00:05 firewall,info input: in:ether1 out:(unknown 0), src-mac 02:00:00:00:00:07, proto TCP (SYN,ACK), {A}:5->{B}:80, len 52\n"
        f"12:00:06 firewall,info x forward: in:a out:b, proto UDP, {A}:5->{B}:53, NAT ({A}:5->{C}:5)->{B}:53, prio 1->0, len 60\n"
        f"12:00:07 firewall,info input: in:a out:(none), proto ICMP (type 8, code 0), {A}->{C}, len 84\n"
        f"12:00:08 firewall,info input: in:a out:(none), proto UDP, [::1]:5->[{V6}]:53, len 40\n12:00:09 system,info logged in\n",
        {B: (2, 112), C: (1, 84), V6: (1, 40)},
    ),
    "sshd": (
        "sshd",
        "".join(
            f"2024-01-31T12:00:05Z h sshd-session[1]: {message}\n"
            for message in (
                f"Failed password for invalid user x from {C} port 1 from {A} port 5 ssh2",
                f"Invalid user x from {A} port 5",
                f"message repeated 2 times: [ Failed password for root from {A} port 5 ssh2]",
                f"Postponed publickey for jo from {V6} port 5 ssh2 [preauth]",
                f"Accepted publickey for jo from {V6} port 5 ssh2: ED25519 SHA256:x",
            )
        ),
        {A: (3, 0), V6: (1, 0)},
    ),
    "nfdump text": (
        "nfdump",
        "Date first seen          Duration Proto      Src IP Addr:Port          Dst IP Addr:Port   Packets    Bytes Flows\n"
        f"2024-01-31 12:00:05.000     0.410 TCP    {A}:5   ->   {B}:443      1000    1.2 M     1\n"
        f"2024-01-31 12:00:05.000  00:00:00.049 ICMP   {A}:0   ->   {C}:8.0         2      168     1\n"
        f"2024-01-31 12:00:05.000  1d 00:00:00.049 UDP    ::1.5   ->   {V6}.53         3      300     1\n"
        "Summary: total flows: 3, total bytes: 1.2 M\nTime window: x - y\nTotal flows processed: 3\nSys: 0.0s\n",
        {B: (1000, 1200000), C: (2, 168), V6: (3, 300)},
    ),
    "nfdump's long text": ("nfdump", f"2024-01-31 12:00:05.000 0.410 TCP {A}:5 -> {B}:443 ...AP.SF  16   4  400  1\n", {B: (4, 400)}),
    "tshark text": (
        "tshark",
        f"    1   0.000000 {A} \u2192 {B} TCP 66 5 \u2192 80 [SYN]\n    2   0.1 00:00:5e:00:53:01 \u2192 Broadcast    ARP 42 Who has\n"
        f"12345  10.000000          ::1 -> {V6}  CIP CM 90 Forward Open\n",
        {B: (1, 66), V6: (1, 90)},
    ),
    "tshark text with dates": ("tshark", f"    1 2024-01-31 12:00:05.000000 {A} \u2192 {B} DNS 70 Query\n", {B: (1, 70)}),
    "wireshark text": (
        "tshark",
        f"No.     Time           Source   Destination   Protocol Length Info\n      1 0.000000    {A}    {B}   TCP      66     5 \u2192 80\n",
        {B: (1, 66)},
    ),
    "tcpdump with names": (
        "tcpdump",
        f"{TIME}.0 IP {A}.5 > a.example.com.https: Flags [S]\n{TIME}.1 IP {A}.5 > a.example.com.domain: 1+ A? x. (19)\n"
        f"{TIME}.2 IP {A} > a.example.com: ICMP echo request\n{TIME}.3 IP {A}.5 > {B}.ssh: Flags [S]\n{TIME}.4 IP {A} > {B}: ICMP echo\n",
        {"a.example.com": (3, 0), B: (2, 0)},
    ),
    "fortigate": (
        "fortigate",
        f"<189>{FORTIGATE.format(13, 'traffic')} srcip={A} dstip={B} proto=6 sentbyte=100 rcvdbyte=900 sentpkt=2 rcvdpkt=3\n"
        f"<189>{FORTIGATE.format(20, 'traffic')} srcip={A} dstip={B} proto=6 sentbyte=50 rcvdbyte=50 sentpkt=1 rcvdpkt=1\n"
        f'<189>{FORTIGATE.format(13, "utm")} srcip={A} dstip={B} sentbyte=100 msg="dstip={C}"\n'
        f"<189>{FORTIGATE.format(13, 'traffic')} rcvdpkt=0 sentpkt=1 dstip={V6} srcip=::1 sentbyte=80\n",
        {B: (5, 1000), V6: (1, 80)},
    ),
    "pairs": ("keyvalue", f'time={TIME} msg="a \\" src={C}" src={A}, bytes=7; x=\nstarted\n', {A: (1, 7)}),
    "pairs with commas": ("keyvalue", f"ts={TIME},src={A},dst={B},packets=3,bytes=70\n", {B: (3, 70)}),
    "suricata": (
        "suricata",
        "".join(
            f'{{"timestamp":"2024-01-31T12:00:05.0+0000","flow_id":1,"event_type":"{kind}","src_ip":"{A}","dest_ip":"{B}","http":{{"length":9}},'
            '"flow":{"pkts_toclient":3,"bytes_toclient":900,"pkts_toserver":2,"bytes_toserver":100}}\n'
            for kind in ("alert", "flow", "http")
        ),
        {B: (5, 1000)},
    ),
    "ecs": (
        "jsonl",
        f'{{"destination":{{"bytes":900,"ip":"{B}","packets":3}},"source":{{"bytes":100,"ip":"{A}","packets":2}}}}\n'
        f'{{"source":{{"bytes":60,"ip":"{A}","packets":1}},"destination":{{"ip":"{C}"}}}}\n'
        f'{{"flow":{{"final":false}},"source":{{"bytes":60,"ip":"{A}","packets":1}},"destination":{{"ip":"{C}"}}}}\n',
        {B: (5, 1000), C: (1, 60)},
    ),
    "goflow2": (
        "goflow2",
        "".join(
            f'{{"time_received_ns":{TIME}000000000,"sampling_rate":{rate},"sampler_address":"{C}","bytes":70,"packets":1,"src_addr":"{A}","dst_addr":"{B}"}}\n'
            for rate in (512, 0)
        ),
        {B: (513, 513 * 70)},
    ),
    "nprobe": ("csv", f"OUT_PKTS|IPV4_DST_ADDR|OUT_BYTES|IN_BYTES|IN_PKTS|IPV4_SRC_ADDR\n3|{B}|900|100|2|{A}\n", {B: (2, 100), A: (3, 900)}),
    "nprobe with both families": (
        "csv",
        f"IPV4_DST_ADDR|IPV6_DST_ADDR|IN_PKTS\n{B}|::|1\n0.0.0.0|{V6}|2\n0.0.0.0|::|3\n",
        {B: (1, 0), V6: (2, 0), "0.0.0.0": (3, 0)},
    ),
    "nfdump 1.7.5, two-way": (
        "nfdump",
        f"firstSeen,srcAddr,dstAddr,outPackets,inPackets,outBytes,inBytes\n2024-01-31 12:00:05.000,{A},{B},3,2,900,100\n",
        {B: (2, 100), A: (3, 900)},
    ),
    "silk": ("silk", f"   dIP|   sIP|pro| packets| bytes|   sTime|\n {B}| {A}|  6|  4|  400|2024/01/31T12:00:05.000|\n", {B: (4, 400)}),
    "silk by source": ("silk", f"   sIP| Records|\n {A}|  4|\n", {A: (4, 0)}),
    "cicflowmeter": (
        "csv",
        "Flow ID, Source IP, Destination IP, Total Fwd Packets, Total Backward Packets,Total Length of Fwd Packets,"
        f" Total Length of Bwd Packets\nx,{A},{B},2,3,100.0,900.0\n",
        {B: (5, 1000)},
    ),
    "traefik behind a proxy": ("jsonl", f'{{"ClientAddr":"{C}:5","ClientHost":"{A}","DownstreamContentSize":9}}\n', {A: (1, 9)}),
    "cef": ("cef", f"CEF:0|A|B|1|2|closed|3|rt={TIME}000 src={A} msg=a b\\=c dst={B} in=100 out=900\n", {B: (1, 1000)}),
    "leef": ("leef", f"LEEF:2.0|A|B|1|2|^|src={A}^dst={B}^srcPackets=2^dstPackets=3^srcBytes=100^dstBytes=900\n", {B: (5, 1000)}),
    "pairs with bars": ("keyvalue", f"time={TIME}|rule=a b|src={A}|dst={B}|packets=3|bytes=70\n", {B: (3, 70)}),
    "conntrack": (
        "conntrack",
        f"tcp      6 20 ESTABLISHED src={A} dst={B} sport=5 dport=80 packets=2 bytes=100 src={B} dst={C} sport=80 dport=5 packets=3 bytes=900 [ASSURED] use=1\n",
        {B: (5, 1000)},
    ),
    "ulogd": (
        "conntrack",
        f"[DESTROY] ORIG: SRC={A} DST={B} PROTO=TCP SPT=5 DPT=80 PKTS=2 BYTES=100 , REPLY: SRC={B} DST={A} PROTO=TCP SPT=80 DPT=5 PKTS=3 BYTES=900\n",
        {B: (5, 1000)},
    ),
    "sonicwall": (
        "sonicwall",
        f'{SONICWALL} m=98 src={A}:5:X0 dst={B}:53:X1 proto=udp/dns sent=50 spkt=1\n'
        f'{SONICWALL} m=537 src={A}:5:X0: dst={B}:53:X1:name proto=udp/dns sent=100 rcvd=900 spkt=2 rpkt=3\n'
        f'{SONICWALL} m=537 src={A}::X0 dst={C}::X1 proto=icmp sent=60 spkt=1\n',
        {B: (5, 1000), C: (1, 60)},
    ),
    "asa": (
        "asa",
        f"<166>Jan 31 2024 12:00:05: %ASA-6-302014: Teardown TCP connection 4 for outside:{A}/80(LOCAL\\jo) to inside:{B}/5 duration 0:00:10 bytes 26 TCP FINs\n"
        f"<166>Jan 31 2024 12:00:05: %ASA-6-302013: Built inbound TCP connection 5 for outside:{A}/80 ({A}/80) to inside:{B}/6 ({B}/6)\n"
        f"<166>Jan 31 2024 12:00:06: %FTD-6-302016: Teardown UDP connection 6 for outside:::1/53 to inside:{V6}/5 duration 0:00:00 bytes 7\n",
        {B: (1, 26), V6: (1, 7)},
    ),
    "juniper": (
        "juniper",
        f"2024-01-31T12:00:05Z srx RT_FLOW: RT_FLOW_SESSION_CLOSE: session closed TCP FIN: {A}/5->{B}/22 ssh {A}/5->{B}/22 None None 6 p a b 5 2(100) 3(900) 45 UNKNOWN\n"
        f"2024-01-31T12:00:05Z srx RT_FLOW: RT_FLOW_SESSION_CLOSE: session closed idle: {A}/5->{C}/22 0x0 ssh {A}/5->{C}/22 0x0 source rule r N/A N/A 17 p a b 5 1(60) 0(0) 4\n",
        {B: (5, 1000), C: (1, 60)},
    ),
    **{
        f"structured data{message}": (
            "keyvalue",
            f'<14>1 2024-01-31T12:00:05Z srx RT_FLOW - CLOSE [j@1 source-address="{A}" destination-address="{B}" packets-from-client="2" '
            f'bytes-from-client="100" packets-from-server="3" bytes-from-server="900"]{message}\n',
            {B: (5, 1000)},
        )
        for message in ("", " closed")
    },
    "palo alto's syslog": (
        "paloalto",
        "".join(
            f"<14>Jan 31 12:00:05 fw 1,2024/01/31 12:00:05,01,TRAFFIC,{kind},2561,2024/01/31 12:00:05,{A},{B},0.0.0.0,0.0.0.0,a rule,,,ssl,vsys1,a,b,e1,e2,fwd,"
            f"2024/01/31 12:00:05,8,1,5,443,0,0,0x1c,tcp,allow,1000,100,900,5,2024/01/31 12:00:05,0,any,0,9,0x0,{place},United States,0,2,3{rest}\n"
            for kind, place, rest in (("end", "A", ",aged-out,0"), ("start", "A", ",n/a"), ("end", '"Korea, Republic Of"', ""))
        ),
        {B: (10, 2000)},
    ),
    "palo alto's export": (
        "paloalto",
        f"Threat/Content Type,Source address,Destination address,Bytes,Packets\nstart,{A},{B},200,3\nend,{A},{B},1000,5\n",
        {B: (5, 1000)},
    ),
    "gcp": (
        "gcp",
        f'{{"jsonPayload":{{"bytes_sent":"70","connection":{{"dest_ip":"{B}","src_ip":"{A}"}},"packets_sent":"3","reporter":"SRC"}}}}\n',
        {B: (3, 70)},
    ),
    "hubble": (
        "hubble",
        "".join(
            f'{{"verdict":"FORWARDED","ethernet":{{"destination":"02:00:00:00:00:02"}},"IP":{{"source":"{A}","destination":"{B}"}},"l4":{{"{protocol}":{{"destination_port":{port}}}}}}}\n'
            for protocol, port in (("TCP", 80), ("UDP", 53))
        ),
        {B: (2, 0)},
    ),
    "argus": ("argus", f"StartTime,Dur,SrcAddr,DstAddr,TotPkts,TotBytes,SrcBytes\n2024/01/31 12:00:05.0,10.5,{A},{B},5,1000,100\n", {B: (5, 1000)}),
    "a later vpc version": ("vpc", f"5 1 eni-0a {A} {B} 5 53 17 3 70 {TIME} {TIME} ACCEPT OK vpc-1 - egress\n", {B: (3, 70)}),
    "batches": (
        "jsonl",
        f'{{"count":2,"time":{TIME},"records":[{{"dst":"{B}","bytes":5,"a":[1,"],"]}}, {{"dst":"{C}","bytes":7}}],"z":1}}\n'
        f'{{"count":1,"time":{TIME},"records":[{{"dst":"{B}","bytes":1}}]}}\n',
        {B: (2, 6), C: (1, 7)},
    ),
    "endpoints": ("list", f"{A}:80\n{A}\n[2001:DB8:0::7]:443\n", {A: (2, 0), V6: (1, 0)}),
}  # fmt: skip
