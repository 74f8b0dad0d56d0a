/* Where record data holds names that a sender may have compressed (RFC 3597, section 4). */
#pragma once

#include <stddef.h>
#include <stdint.h>

/**
 * One character a field: a digit is that many bytes, 's' a character string, 'N' a name that we
 * may compress too, and 'n' one that we may not. NULL for types whose data is opaque.
 */
static inline const char *dns_rdata_layout(uint16_t type)
{
	static const char *const layouts[] = {
		[2] = "N",       /* NS */
		[3] = "n",       /* MD */
		[4] = "n",       /* MF */
		[5] = "N",       /* CNAME */
		[6] = "NN44444", /* SOA */
		[7] = "n",       /* MB */
		[8] = "n",       /* MG */
		[9] = "n",       /* MR */
		[12] = "N",      /* PTR */
		[14] = "nn",     /* MINFO */
		[15] = "2N",     /* MX */
		[17] = "nn",     /* RP */
		[18] = "2n",     /* AFSDB */
		[21] = "2n",     /* RT */
		[26] = "2nn",    /* PX */
		[33] = "6n",     /* SRV */
		[35] = "4sssn",  /* NAPTR */
		[36] = "2n",     /* KX */
		[39] = "n",      /* DNAME */
	};

	return type < sizeof(layouts) / sizeof(layouts[0]) ? layouts[type] : NULL;
}
