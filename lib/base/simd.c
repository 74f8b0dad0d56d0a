#include "base/simd.h"

#include <sys/platform/x86.h>

enum simd_level simd_best;

/* The C library's view of the CPU, unlike CPUID's, can be narrowed through GLIBC_TUNABLES. */
__attribute__((constructor(101))) static void choose_level(void)
{
	if (!CPU_FEATURE_ACTIVE(AVX2) || !CPU_FEATURE_ACTIVE(BMI1) || !CPU_FEATURE_ACTIVE(BMI2) ||
	    !CPU_FEATURE_ACTIVE(MOVBE))
		return;
	simd_best = SIMD_AVX2;

	/* glibc's own test for this one overflows a shift. */
	__builtin_cpu_init();
	bool has_vl = __builtin_cpu_supports("avx512vl");

	/* VBMI2 is not used. It marks the CPUs whose clock does not drop for wide vectors. */
	if (CPU_FEATURE_ACTIVE(AVX512F) && CPU_FEATURE_ACTIVE(AVX512BW) && has_vl &&
	    CPU_FEATURE_ACTIVE(AVX512_VBMI2))
		simd_best = SIMD_AVX512;
}

const char *simd_name(enum simd_level level)
{
	static const char *const names[SIMD_LEVELS] = { "sse4.2", "avx2", "avx512" };

	return names[level];
}
