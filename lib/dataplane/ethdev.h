/* Include this instead of <rte_ethdev.h>, which brings the C library's unrelated `struct ip`. */
#pragma once

#define ip libc_ip_header
#include <netinet/ip.h>
#undef ip

#include <rte_ethdev.h>
