"""Answer a question, in stages. Each takes what the last one made, and returns its own notes.

subject.py   reads the case and the planner's tables (with inputs/)      -> Subject
sites/       lists the meters that may be chosen, or that were given     -> Candidates
model/       works out the error that any choice of them would leave     -> ErrorModel
workbench.py keeps the subject and its models for the next question      -> Workbench
studies/     runs the stages and the solvers, one file for each command  -> Outcome
"""
