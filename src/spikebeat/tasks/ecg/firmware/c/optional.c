/* The callbacks that an application may leave out. */
#include "spikebeat.h"

#ifdef __GNUC__
__attribute__((weak)) void spikebeat_on_episode(spikebeat_host *host, int32_t start_ms, int32_t end_ms, const char *kind)
{
    (void)host, (void)start_ms, (void)end_ms, (void)kind;
}
#endif
