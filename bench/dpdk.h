/* DPDK's packet headers. They bring in the C library's struct ip, which must not meet ours. */
#pragma once

#define ip libc_ip
#include <netinet/ip.h>
#undef ip

#include <rte_arp.h>
#include <rte_ethdev.h>
#include <rte_ip.h>
#include <rte_mbuf.h>
#include <rte_memcpy.h>
#include <rte_udp.h>
