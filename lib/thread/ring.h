/* DPDK's ring, in a form that ThreadSanitizer understands when that is watching. */
#pragma once

#if defined(__SANITIZE_THREAD__) && !defined(RTE_USE_C11_MEM_MODEL)
#define RTE_USE_C11_MEM_MODEL
#endif
#include <rte_ring.h>
