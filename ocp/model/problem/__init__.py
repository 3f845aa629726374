"""A single-phase optimal control problem, written with CasADi expressions."""

from ocp.model.problem.builder import Problem
from ocp.model.problem.statement import Statement, Variable
from ocp.model.problem.values import Expression, check_name

__all__ = ["Expression", "Problem", "Statement", "Variable", "check_name"]
