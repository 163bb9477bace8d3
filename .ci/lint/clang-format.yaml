BasedOnStyle: LLVM
ColumnLimit: 120
IndentWidth: 4
AllowShortFunctionsOnASingleLine: None
