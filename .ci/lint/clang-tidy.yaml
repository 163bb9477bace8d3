# For the header, the C library's tests and the benchmark's programs.
#
# Left out, in the order below:
# - sizes and bytes are often neighbours in these signatures;
# - the tests make the calls that the analyser forbids (no bytes, a resize that fails) on purpose, and
#   its `insecureAPI` wants C11's Annex K, which neither glibc nor musl has;
# - a test's sizes are its subject, and each CHECK counts as a branch.
Checks: >
  bugprone-*, cert-*, clang-analyzer-*, misc-*, performance-*, portability-*, readability-*,
  -bugprone-easily-swappable-parameters,
  -clang-analyzer-optin.portability.UnixAPI, -clang-analyzer-unix.Malloc,
  -clang-analyzer-security.insecureAPI.DeprecatedOrUnsafeBufferHandling,
  -readability-magic-numbers, -readability-function-cognitive-complexity
WarningsAsErrors: '*'
HeaderFilterRegex: 'capi/'
