/* avalloc's own calls. malloc and its family are declared by <stdlib.h> and <malloc.h>.
 *
 * Any thread may make these calls, though not from a signal handler. */
#ifndef AVALLOC_H
#define AVALLOC_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Gives all unused memory back to the system now, and returns how many bytes that was. */
size_t avalloc_trim(void);

/* Moves a block of malloc's to a fuller page if it keeps a thinly used one alive, and returns where it is
 * now: use only that address from then on. Its usable bytes and its alignment stay. It never fails, and
 * returns NULL for NULL. */
void *avalloc_relocate(void *block);

/* Where the heap's memory is. Later versions add fields at the end only. */
struct avalloc_stats {
    uint64_t live_bytes;          /* blocks that the program holds, each at its usable size */
    uint64_t resident_bytes;      /* pages that were handed out and not given back since */
    uint64_t peak_resident_bytes; /* the most that resident_bytes has been */
    uint64_t mapped_bytes;        /* address space, resident or not */
    uint64_t cached_bytes;        /* freed blocks that threads keep for their next requests */
    uint64_t purgeable_bytes;     /* free memory that waits for the purge delay */
    uint64_t arenas;              /* the most threads that allocated at once, plus one */
    uint64_t remote_frees;        /* blocks that went back to another thread's part of the heap */
    uint64_t purges;              /* system calls that gave pages back */
    uint64_t purged_bytes;        /* what those calls took off resident_bytes */
    uint64_t fragmented_bytes;    /* about what avalloc_relocate could win at the most */
};

/* Fills `stats`; pass `sizeof *stats` as `size`. Returns how many bytes this version of the library
 * knows of those, and zeroes the rest. Returns 0 if `stats` is NULL. It allocates nothing. */
size_t avalloc_get_stats(struct avalloc_stats *stats, size_t size);

/* Says how near the process is to a memory limit: AVALLOC_LIMIT or a container's, whichever has the least
 * room left. Returns 0, or ENODATA if there is none. Either pointer may be NULL. It is cheap enough for
 * each request. */
int avalloc_get_headroom(size_t *used_bytes, size_t *limit_bytes);

/* Begins a new heap profile, unless one is running. Returns 0, or EPERM under AVALLOC_PROFILE=off. */
int avalloc_profile_start(void);

/* Stops sampling, and keeps the profile as it is now. Returns 0, or EPERM if AVALLOC_PROFILE is a path. */
int avalloc_profile_stop(void);

/* The formats of a profile. */
enum {
    AVALLOC_PPROF = 0,      /* gzipped pprof, with function names and labels, of the heap now and at its peak */
    AVALLOC_FLAME_GRAPH = 1 /* SVG, of the bytes in use */
};

/* Writes the profile to the file at `path`. Returns 0 or an error number: EINVAL for a NULL path or an
 * unknown format, ENODATA if the profiler was never started, ENOMEM, or that of the failed write. */
int avalloc_profile_write(const char *path, int format);

/* From now on, what the calling thread allocates counts for this label, such as a tenant or a route; NULL
 * or "" is none. The text is copied. There can be 1,024 labels of up to 128 bytes, and any other counts as
 * "(overflow)". Returns 0, or EILSEQ and changes nothing if the text is not UTF-8. */
int avalloc_set_label(const char *text);

/* Estimates from the profiler's samples, each with one standard deviation. Later versions add fields at
 * the end only. */
struct avalloc_label_stats {
    const char *label;
    uint64_t live_bytes; /* allocated under the label, and not yet freed by any thread */
    uint64_t live_error_bytes;
    uint64_t allocated_bytes; /* freed or not */
    uint64_t allocated_error_bytes;
};

/* Calls `visit` for each label, the largest holder first, or never if the profiler was never started.
 * The figures and their text last until `visit` returns. It may allocate. */
void avalloc_for_each_label(void (*visit)(const struct avalloc_label_stats *stats, void *context), void *context);

#ifdef __cplusplus
}
#endif

#endif
